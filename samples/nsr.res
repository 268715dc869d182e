                        type: NSR client;
                        name: venus;
                    save set: /etc, /home, /usr, /var;
                   directive: Site directives;

                        type: NSR client;
                        name: mars;
                    save set: All;
                   directive: ;

                        type: NSR directive;
                        name: Site directives;
                   directive: "
<< /home >>
+compressasm: *.txt
<< /usr/bin >>
null: *
";
